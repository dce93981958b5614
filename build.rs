//! Tells the crate whether the public data sets are beside it. The published package leaves them
//! out, and the examples in its documentation that read them are then compiled but not run.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rustc-check-cfg=cfg(has_data)");
    if std::path::Path::new("data/possum.csv").exists() {
        println!("cargo::rustc-cfg=has_data");
    }
}
