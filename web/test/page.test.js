// Drives reports in headless Chromium. `cargo test` builds the command that writes them.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { after, test } from "node:test";
import { pathToFileURL } from "node:url";
import { launch } from "./browser.js";

const critpath = resolve("..", process.env.CARGO_TARGET_DIR ?? "target", "debug/critpath");
const folder = mkdtempSync(join(tmpdir(), "critpath-page-"));
const browser = await launch();

/** Only a page that hangs may run out of time, and never one on a busy machine. */
const PATIENCE_MS = 600_000;

after(async () => {
  await browser.close();
  rmSync(folder, { recursive: true });
});

/** Writes a report and passes it to `check`. It may log nothing and fetch nothing. */
async function withReport(command, check, options = {}) {
  const file = join(folder, "report.html");
  execFileSync(critpath, [...command, "--html", file], { stdio: "pipe" });
  const page = await browser.newPage({ viewport: { width: 1100, height: 900 }, ...options });
  page.setDefaultTimeout(PATIENCE_MS);
  const noise = [];
  page.on("console", (message) => noise.push(message.text()));
  page.on("pageerror", (error) => noise.push(String(error)));
  page.on("request", (request) => request.isNavigationRequest() || noise.push(request.url()));
  await page.goto(pathToFileURL(file).href);
  await check(page, file);
  assert.deepEqual(noise, []);
  await page.close();
}

const viewOf = (page) =>
  page.evaluate(async () => {
    await new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)));
    return JSON.parse(document.getElementById("diagram").dataset.view);
  });

const span = (view) => view.end - view.start;

/** The share of the canvas in the colour of a CSS variable. */
const shareOf = (page, variable) =>
  page.evaluate((variable) => {
    const canvas = document.getElementById("diagram");
    const colour = parseInt(getComputedStyle(canvas).getPropertyValue(variable).trim().slice(1), 16);
    const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
    copy.drawImage(canvas, 0, 0);
    const { data } = copy.getImageData(0, 0, canvas.width, canvas.height);
    let count = 0;
    for (let at = 0; at < data.length; at += 4)
      count += ((data[at] << 16) | (data[at + 1] << 8) | data[at + 2]) === colour;
    return (4 * count) / data.length;
  }, variable);

async function hover(page, across, down) {
  await page.locator("#diagram").scrollIntoViewIfNeeded();
  const box = await page.locator("#diagram").boundingBox();
  await page.mouse.move(box.x + across * box.width, box.y + 8 + down * (box.height - 52));
  return page.locator("#tip").innerText();
}

function table(name, header, rows) {
  const file = join(folder, name);
  writeFileSync(file, [header, ...rows].join("\n"));
  return file;
}

test("the diagram shows work, waits and the critical path, in light and in dark", async () => {
  for (const colorScheme of ["light", "dark"]) {
    const check = async (page) => {
      assert.ok((await shareOf(page, "--state0")) > 0.15);
      assert.ok((await shareOf(page, "--state5")) > 0.03);
      const withPath = await shareOf(page, "--ink");
      await page.uncheck("#show-path");
      await viewOf(page);
      assert.ok(withPath > (await shareOf(page, "--ink")) + 0.005);
    };
    await withReport(["demo"], check, { colorScheme });
  }
});

test("the mouse and the keyboard zoom and pan", () =>
  withReport(["demo"], async (page) => {
    const whole = await viewOf(page);
    await hover(page, 0.5, 0.5);
    await page.mouse.wheel(0, -400);
    await page.waitForFunction(() => JSON.parse(document.getElementById("diagram").dataset.view).start > 0);
    const zoomed = await viewOf(page);
    assert.ok(Math.abs(span(zoomed) / span(whole) - 0.25) < 0.01);
    await page.mouse.down();
    await hover(page, 0.3, 0.5);
    await page.mouse.up();
    const dragged = await viewOf(page);
    assert.ok(dragged.start > zoomed.start);
    await page.keyboard.press("ArrowLeft");
    assert.ok((await viewOf(page)).start < dragged.start);
    await page.keyboard.press("+");
    assert.ok(Math.abs(span(await viewOf(page)) / span(zoomed) - 0.5) < 0.01);
    await page.keyboard.press("0");
    assert.deepEqual(await viewOf(page), whole);
  }));

test("a finding leads to its place", () =>
  withReport(["demo"], async (page) => {
    const whole = await viewOf(page);
    await page.click("[data-finding='0']");
    assert.ok(span(await viewOf(page)) < span(whole) / 5);
    assert.match(await hover(page, 0.53, 7 / 8), /rank 3 .*\nwork, .*\n.*halo\.rs.*\non the critical path/);
  }));

test("names from a trace stay text", () => {
  const name = "</script><b>x";
  const rows = [
    "0,0,,init,,",
    "1,0,,init,,",
    `0,9,9.1,barrier,${name},${name}`,
    `1,1,9.1,barrier,${name},${name}`,
  ];
  return withReport(
    ["analyze", table("named.csv", "rank,start,end,call,site,region", rows)],
    async (page) => {
      assert.equal(await page.locator("b").count(), 0);
      assert.ok((await page.locator("h1").innerText()).includes(name));
      assert.ok((await page.locator("#path-by-region").textContent()).includes(name));
      assert.ok((await hover(page, 0.5, 0.25)).includes(name));
    },
  );
});

test("a large trace is summarised, and says how finely", () => {
  const row = (rank, step) => `${rank},${step + (rank === 77 ? 0.9 : 0.5)},${step + 1},barrier`;
  const rows = Array.from({ length: 512 * 200 }, (_, index) => row(index % 512, Math.floor(index / 512)));
  return withReport(["analyze", table("large.csv", "rank,start,end,call", rows)], async (page, file) => {
    assert.ok(statSync(file).size < 10e6);
    assert.match(await page.locator("body").innerText(), /summarised at a resolution of 97\.\d ms/);
    await page.click("[data-finding='0']");
    const view = await viewOf(page);
    assert.ok(view.rowCount === 32 && view.firstRow <= 77 && view.firstRow + 32 > 77);
    assert.match(await hover(page, 0.5, 0.1), /in these .*\n\d+% /);
  });
});

test("on a narrow screen nothing sticks out, and no label leaves its plot or covers another", async () => {
  const check = async (page) => {
    assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth));
    const faults = await page.evaluate(() =>
      [...document.querySelectorAll("svg")].flatMap((svg) => {
        const [frame, texts] = [svg.getBoundingClientRect(), [...svg.querySelectorAll("text")]];
        const boxes = texts.map((text) => text.getBoundingClientRect());
        const overlap = (a, b) =>
          a !== b &&
          Math.min(a.right, b.right) - Math.max(a.left, b.left) > 1 &&
          Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 2;
        const isWrong = (box) =>
          box.left < frame.left - 1 ||
          box.right > frame.right + 1 ||
          box.bottom > frame.bottom + 1 ||
          boxes.some((other) => overlap(box, other));
        return texts.filter((_, index) => isWrong(boxes[index])).map((text) => text.textContent);
      }),
    );
    assert.deepEqual(faults, []);
    assert.ok((await page.locator("svg").count()) >= 4);
  };
  for (const command of [["demo"], ["predict", "../sample-traces/farm-5"]])
    await withReport(command, check, { viewport: { width: 380, height: 700 } });
});

test("every plot is also written as SVG and PNG", () => {
  const plots = join(folder, "plots");
  return withReport(
    [
      "predict",
      table("times.csv", "ranks,time", ["1,100", "2,56", "4,34", "8,25", "16,24"]),
      "--plots",
      plots,
    ],
    async (page) => {
      const names = await page.locator("figure").evaluateAll((figures) => figures.map((figure) => figure.id));
      assert.deepEqual(names, ["speedup", "models", "predicted-efficiency", "held-out-errors"]);
      assert.deepEqual(
        readdirSync(plots).sort(),
        names.flatMap((name) => [`${name}.png`, `${name}.svg`]).sort(),
      );
      assert.equal(readFileSync(join(plots, "speedup.png")).toString("latin1", 1, 4), "PNG");
    },
  );
});

const PLANTED = ["analyze", "../sample-traces/format-2/planted"];

test("the flame graphs tell the path from all ranks, and can be searched and zoomed", () =>
  withReport(PLANTED, async (page) => {
    const [path, all] = [0, 1].map((index) => page.locator(".flame").nth(index));
    const frame = (graph, name) => graph.getByRole("button", { name, exact: true });
    assert.deepEqual([await frame(path, "decoy").count(), await frame(all, "decoy").count()], [0, 1]);
    const width = async (name) =>
      (await frame(path, name).boundingBox()).width / (await path.boundingBox()).width;
    assert.ok(Math.abs((await width("relax")) - 30 / 65) < 0.05);
    await page.fill("#flame-search", "SOLV");
    assert.deepEqual(await path.locator(".found").allInnerTexts(), ["solve"]);
    assert.match(await page.locator(".flames figcaption").first().innerText(), /Found: \d+ ms, 7\d\.\d%/);
    await frame(path, "solve").click();
    assert.ok(Math.abs((await width("relax")) - 30 / 50) < 0.05);
    await frame(path, "all work").click();
    assert.ok((await width("solve")) < 0.85);
  }));

test("hovering over work shows what ran", () =>
  withReport(PLANTED, async (page) => {
    assert.match(await hover(page, 0.5, 0.25), /work before MPI_Barrier in layer[^]*samples: relax/);
  }));

test("a rank's threads fold away", async () => {
  const rows = [0, 1].flatMap((rank) => [
    `${rank},0,0,0,init,`,
    `${rank},0,1,1,omp_fork,solve`,
    `${rank},0,2,4,omp_join,solve`,
    `${rank},1,1,1,omp_idle,solve`,
    `${rank},1,4,4,omp_arrive,solve`,
    `${rank},0,5,5,finalize,`,
  ]);
  const calls = rows.map((row) => `${row},${row.split(",")[4]}`);
  const trace = table("threads.csv", "rank,thread,start,end,call,parallel_region,op", calls);
  await withReport(["analyze", trace], async (page) => {
    assert.match(await page.locator("h1").innerText(), /2 ranks with 2 threads each/);
    assert.equal((await viewOf(page)).rowCount, 4);
    assert.match(await hover(page, 0.7, 0.1), /waiting for other threads[^]*waits for rank 0, thread 1/);
    await page.locator("#diagram").click({ position: { x: 20, y: 20 } });
    assert.equal((await viewOf(page)).rowCount, 3);
    await page.locator("#show-threads").uncheck();
    assert.equal((await viewOf(page)).rowCount, 2);
  });
});

test("a comparison colours its weak factors, and what stopped scaling", async () => {
  const traces = [2, 8].map((ranks) => {
    const calls = Array.from({ length: ranks }, (_, rank) => [
      `${rank},0,0,init,`,
      `${rank},2,2,barrier,<b>setup</b>`,
      `${rank},${2 + 16 / ranks},${2 + 16 / ranks},allreduce,solve`,
    ]);
    return table(`on-${ranks}.csv`, "rank,start,end,call,site", calls.flat());
  });
  await withReport(["compare", ...traces], async (page) => {
    assert.match(await page.locator("h1").innerText(), /From 2 ranks to 8 ranks/);
    assert.deepEqual(await page.locator("#efficiencies .poor").allInnerTexts(), ["63%", "63%"]);
    const colour = (name) =>
      page
        .locator(".flame")
        .last()
        .getByRole("button", { name })
        .evaluate((button) => getComputedStyle(button).backgroundColor.match(/\d+/g).map(Number));
    const [[red, , blue], same] = [await colour("<b>setup</b>"), await colour("solve")];
    assert.ok(red > blue + 50 && Math.min(...same) > 220);
    assert.equal(await page.locator("#scaling svg").count(), 1);
  });
});
