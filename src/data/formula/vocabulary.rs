//! The functions that a formula may call.

type Elementary = (&'static str, fn(f64) -> f64);

const ELEMENTARY: [Elementary; 14] = [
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
    ("floor", f64::floor),
    ("ceiling", f64::ceil),
    ("round", f64::round_ties_even),
    ("trunc", f64::trunc),
];
/// These take any number of values, and none by name.
pub const VARIADIC: [&str; 5] = ["c", "pmin", "pmax", "cbind", "offset"];
/// The other functions, with how many parameters must be given, and all in their order.
pub const SIGNATURES: [(&str, usize, &[&str]); 25] = [
    ("factor", 1, &["x", "levels", "labels", "ordered"]),
    ("ordered", 1, &["x", "levels", "labels"]),
    ("as.factor", 1, &["x"]),
    ("C", 1, &["x"]),
    ("relevel", 2, &["x", "ref"]),
    ("cut", 2, &["x", "breaks", "labels", "include.lowest", "right"]),
    ("ifelse", 3, &["test", "yes", "no"]),
    ("is.na", 1, &["x"]),
    ("as.numeric", 1, &["x"]),
    ("as.character", 1, &["x"]),
    ("as.Date", 1, &["x", "format"]),
    ("scale", 1, &["x", "center", "scale"]),
    ("ns", 1, &["x", "df", "knots", "Boundary.knots"]),
    ("bs", 1, &["x", "df", "knots", "degree", "Boundary.knots"]),
    ("poly", 1, &["x", "degree", "raw", "alpha", "norm2"]),
    ("ramps", 2, &["x", "knots", "center"]),
    ("log", 1, &["x", "base"]),
    ("seq", 2, &["from", "to", "by", "length.out"]),
    ("quantile", 1, &["x", "probs", "na.rm"]),
    ("mean", 1, &["x", "na.rm"]),
    ("median", 1, &["x", "na.rm"]),
    ("sd", 1, &["x", "na.rm"]),
    ("min", 1, &["x", "na.rm"]),
    ("max", 1, &["x", "na.rm"]),
    ("range", 1, &["x", "na.rm"]),
];
/// These give several columns.
pub const BASES: [&str; 4] = ["ns", "bs", "poly", "ramps"];
/// These give a factor.
pub const FACTORS: [&str; 6] = ["factor", "ordered", "as.factor", "C", "relevel", "cut"];
/// These sum up a column, and become constants when a formula learns from its data.
pub const SUMMARIES: [&str; 7] = ["quantile", "mean", "median", "sd", "min", "max", "range"];
/// These name groups whose effects are absorbed, and compute nothing.
pub const ABSORBING: [&str; 2] = ["absorb", "strata"];
/// These may stand before `::` and a function.
pub const PACKAGES: [&str; 3] = ["base", "stats", "splines"];

pub fn names() -> impl Iterator<Item = &'static str> + Clone {
    let others = SIGNATURES.iter().map(|signature| signature.0).filter(|&name| name != "log");
    ELEMENTARY.iter().map(|function| function.0).chain(others).chain(VARIADIC)
}

pub fn elementary(name: &str) -> Option<fn(f64) -> f64> {
    ELEMENTARY.iter().find(|function| function.0 == name).map(|function| function.1)
}

/// What a name means where the table has no such column.
pub fn named_constant(name: &str) -> Option<f64> {
    match name {
        "pi" => Some(std::f64::consts::PI),
        "Inf" => Some(f64::INFINITY),
        _ => None,
    }
}

/// A binary operator. NaN stands for a value that is missing or undefined, as `NA` does in R.
pub fn apply(operator: &str, a: f64, b: f64) -> f64 {
    let is_true = |value: f64| value.abs() > 0.0;
    match operator {
        "&" if a == 0.0 || b == 0.0 => 0.0,
        "|" if is_true(a) || is_true(b) => 1.0,
        _ if a.is_nan() || b.is_nan() => f64::NAN,
        "&" => 1.0,
        "|" => 0.0,
        "+" => a + b,
        "-" => a - b,
        "*" => a * b,
        "/" => a / b,
        "%%" => a % b + if a % b * b < 0.0 { b } else { 0.0 },
        "%/%" => ((a - apply("%%", a, b)) / b).round(),
        "^" if b == 2.0 => a * a,
        "^" => a.powf(b),
        "<" => f64::from(a < b),
        "<=" => f64::from(a <= b),
        ">" => f64::from(a > b),
        ">=" => f64::from(a >= b),
        "==" => f64::from(a == b),
        _ => f64::from(a != b),
    }
}

/// As in R, the usual bases have functions of their own, which are exact at their powers.
pub fn logarithm(x: f64, base: f64) -> f64 {
    match base {
        10.0 => x.log10(),
        2.0 => x.log2(),
        _ => x.log(base),
    }
}
