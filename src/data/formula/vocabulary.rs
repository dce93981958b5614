//! The functions that a formula may call.

type Elementary = (&'static str, fn(f64) -> f64);
const ELEMENTARY: [Elementary; 10] = [
    ("I", |x| x),
    ("log", f64::ln),
    ("log2", f64::log2),
    ("log10", f64::log10),
    ("log1p", f64::ln_1p),
    ("exp", f64::exp),
    ("sqrt", f64::sqrt),
    ("abs", f64::abs),
    ("sin", f64::sin),
    ("cos", f64::cos),
];
/// These take any number of values, and none by name.
pub const VARIADIC: [&str; 5] = ["c", "pmin", "pmax", "cbind", "offset"];
/// The other functions, with how many parameters must be given, and all in their order.
pub const SIGNATURES: [(&str, usize, &[&str]); 12] = [
    ("factor", 1, &["x", "levels", "labels"]),
    ("as.factor", 1, &["x"]),
    ("relevel", 2, &["x", "ref"]),
    ("cut", 2, &["x", "breaks", "labels", "include.lowest", "right"]),
    ("ifelse", 3, &["test", "yes", "no"]),
    ("as.numeric", 1, &["x"]),
    ("as.Date", 1, &["x", "format"]),
    ("scale", 1, &["x", "center", "scale"]),
    ("ns", 1, &["x", "df", "knots", "Boundary.knots"]),
    ("bs", 1, &["x", "df", "knots", "degree", "Boundary.knots"]),
    ("poly", 1, &["x", "degree", "raw", "alpha", "norm2"]),
    ("log", 1, &["x", "base"]),
];
/// These give several columns.
pub const BASES: [&str; 3] = ["ns", "bs", "poly"];
/// These give a factor.
pub const FACTORS: [&str; 4] = ["factor", "as.factor", "relevel", "cut"];

pub fn names() -> impl Iterator<Item = &'static str> + Clone {
    let others = SIGNATURES.iter().map(|signature| signature.0).filter(|&name| name != "log");
    ELEMENTARY.iter().map(|function| function.0).chain(others).chain(VARIADIC)
}

pub fn elementary(name: &str) -> Option<fn(f64) -> f64> {
    ELEMENTARY.iter().find(|function| function.0 == name).map(|function| function.1)
}
