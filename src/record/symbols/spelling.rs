//! Spells a symbol as the source names its function.

use addr2line::gimli::DW_LANG_Rust;
use cpp_demangle::DemangleOptions;

/// `may_be_fortran` allows an underscore at the end to be taken for the compiler's.
pub fn source_name(symbol: &str, may_be_fortran: bool) -> String {
    if let Some(name) = is_rust(symbol)
        .then(|| addr2line::demangle(symbol, DW_LANG_Rust))
        .flatten()
    {
        return name;
    }
    // After a dot come a compiler's marks for copies and parts, and after `@` a library's version.
    let symbol = symbol
        .split(['.', '@'])
        .next()
        .filter(|start| !start.is_empty())
        .unwrap_or(symbol);
    let options = DemangleOptions::new().no_params().no_return_type();
    let cpp = || {
        cpp_demangle::Symbol::new(symbol)
            .ok()?
            .demangle(&options)
            .ok()
    };
    let name = if symbol.starts_with("_Z") {
        cpp()
    } else {
        fortran(symbol, may_be_fortran)
    };
    name.unwrap_or_else(|| symbol.to_owned())
        .replace("[abi:cxx11]", "")
}

/// Rust's older names are also valid in C++, but end in a hash.
fn is_rust(symbol: &str) -> bool {
    let hash = symbol
        .rsplit_once("17h")
        .and_then(|(_, rest)| rest.split_once('E'));
    symbol.starts_with("_R") || hash.is_some_and(|(hash, _)| hash.len() == 16)
}

fn fortran(symbol: &str, may_be_fortran: bool) -> Option<String> {
    let gnu = symbol
        .strip_prefix("__")
        .and_then(|name| name.split_once("_MOD_"));
    let llvm = symbol
        .strip_prefix("_QM")
        .and_then(|name| name.split_once('P'));
    let plain = symbol
        .strip_suffix('_')
        .filter(|name| may_be_fortran && !name.ends_with('_'));
    match gnu
        .or(llvm)
        .or(plain.and_then(|name| name.split_once("_mp_")))
    {
        Some((module, procedure)) => Some(format!("{module}::{procedure}")),
        None => plain.or(symbol.strip_prefix("_QP")).map(str::to_owned),
    }
}

#[cfg(test)]
mod tests {
    use super::source_name;

    #[test]
    fn names_lose_their_arguments_and_their_mangling() {
        let cases = [
            ("_ZNK4Comm4sendEiPFviE", "Comm::send"),
            ("_ZN12_GLOBAL__N_11fEv.isra.0", "(anonymous namespace)::f"),
            ("_ZN4grid3maxIdEET_S1_S1_", "grid::max<double>"),
            ("_ZN4halo5relax17h0123456789abcdefE", "halo::relax"),
            ("__grid_MOD_swap.constprop.0", "grid::swap"),
            ("grid_mp_swap_", "grid::swap"),
            ("_QMgridPswap", "grid::swap"),
            ("dgemm_", "dgemm"),
            ("exp@@GLIBC_2.29", "exp"),
            ("f", "f"),
        ];
        cases
            .iter()
            .for_each(|&(symbol, name)| assert_eq!(source_name(symbol, true), name));
        assert_eq!(source_name("solve_", false), "solve_");
    }
}
