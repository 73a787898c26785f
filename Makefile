# `make demo` and `make test` install what they need first. See README.md.

CRITPATH := target/release/critpath
VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)
DIST := critpath-$(VERSION)-$(shell uname -m)-$(shell uname -s | tr A-Z a-z)
DEMO := target/demo
GLIBC := 2.28
MPIRUN = $(shell command -v mpirun.openmpi || echo mpirun) $(if $(findstring Open,$(shell mpirun.openmpi --version 2>/dev/null || mpirun --version)),--oversubscribe)

# Open MPI refuses to run as root, as in a container, without these.
export OMPI_ALLOW_RUN_AS_ROOT := 1
export OMPI_ALLOW_RUN_AS_ROOT_CONFIRM := 1

.PHONY: demo test cluster-test lint bench validate dist static demo-packages test-packages cluster-packages bench-packages dist-packages release

demo-packages test-packages cluster-packages bench-packages dist-packages:
	@scripts/install-packages $(@:-packages=)

release:
	cargo build --locked --release -p critpath -p critpath-examples

demo: demo-packages
	@$(MAKE) --no-print-directory release
	@rm -rf $(DEMO) && mkdir -p $(DEMO)
	CRITPATH_OUTPUT=$(DEMO)/halo-4 $(MPIRUN) -np 4 target/release/halo --sleep
	$(CRITPATH) analyze $(DEMO)/halo-4 --html $(DEMO)/analysis.html
	$(CRITPATH) predict $(DEMO)/halo-4 --html $(DEMO)/prediction.html
	@echo "Open $(DEMO)/analysis.html in a browser."

# The recorder, to be linked into C, C++ and Fortran programs. MPICC names the MPI's C compiler.
static:
	@[ -n "$(MPICC)" ] || scripts/install-packages demo
	MPICC="$(MPICC)" scripts/build-static target/libcritpath.a

web/node_modules: web/package-lock.json | test-packages
	cd web && npm ci --no-audit --no-fund && touch node_modules

test: test-packages web/node_modules
	@scripts/install-from-pypi
	cargo test --locked --workspace --no-fail-fast
	cd web && npm test
	PYTHONPATH=$(CURDIR)/python CRITPATH_COMMAND=$(CURDIR)/target/debug/critpath target/mpis/wheel/bin/pytest -q

# As root. Both scripts keep their traffic in network namespaces of their own.
cluster-test: cluster-packages
	cargo build --locked --workspace
	CRITPATH=$(CURDIR)/target/debug/critpath tests/cluster/slurm.sh
	CRITPATH=$(CURDIR)/target/debug/critpath tests/cluster/hosts.sh

lint: test-packages web/node_modules
	cargo fmt --all --check
	cargo clippy --locked --workspace --all-targets -- -D warnings
	cd web && npm run lint
	flake8 --max-line-length=140 --extend-ignore=E203,W503 bench examples python tests validate
	mypy --strict --cache-dir=target/mypy bench validate python/critpath
	shellcheck scripts/* validate/programs/prepare .ci/run

bench: bench-packages web/node_modules
	@$(MAKE) --no-print-directory release
	python3 bench/run.py $(PARTS)

validate: bench-packages
	cargo build --locked --release -p critpath -p critpath-examples -p critpath-validate
	target/release/critpath-validate $(CASES)
ifndef CASES
	test ! -d ../shared || python3 validate/calibrate.py ../shared/scaling/series.json $(CRITPATH)
	python3 validate/simulated.py $(CRITPATH)
endif

# zig links against an old glibc, whatever this machine has.
dist: dist-packages
	@scripts/install-from-pypi dist
	rm -rf dist && mkdir -p dist/$(DIST)
	PATH="$(CURDIR)/target/mpis/dist/bin:$$PATH" maturin build --release --zig --compatibility manylinux_$(subst .,_,$(GLIBC)) -o dist
	python3 -m zipfile -e dist/*.whl dist/wheel && install dist/wheel/*.data/scripts/critpath dist/$(DIST)
	cp -R README.md LICENSE-MIT LICENSE-APACHE docs instrument/include/* dist/$(DIST)
	dist/$(DIST)/critpath man > dist/$(DIST)/critpath.1
	tar -C dist -czf dist/$(DIST).tar.gz $(DIST)
	scripts/check-dist $(GLIBC) dist/$(DIST)/critpath dist/*.whl dist/*.tar.gz || { rm -r dist; false; }
	rm -r dist/$(DIST) dist/wheel
