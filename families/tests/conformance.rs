//! Every built-in passes the kit, and the kit catches each kind of mistake.

use robglm_families::*;

#[test]
fn built_in_families_conform() {
    let given = NegativeBinomial::with_theta(2.0).unwrap();
    let estimated = NegativeBinomial::estimated();
    let tweedie = [1.2, 1.5, 1.8].map(|power| Tweedie::with_power(power).unwrap());
    let families: [&dyn Family; 15] = [
        &tweedie[0],
        &tweedie[1],
        &tweedie[2],
        &Beta,
        &InverseGaussian,
        &Truncated::poisson(),
        &Truncated::negative_binomial(estimated),
        &Gaussian,
        &Poisson,
        &Binomial,
        &Gamma,
        &given,
        &estimated,
        &QuasiPoisson,
        &QuasiBinomial,
    ];
    for family in families {
        assert_eq!(check_family(family), Ok(()), "{family:?}");
    }
}

#[test]
fn built_in_links_conform() {
    for name in ["identity", "log", "sqrt", "inverse", "logit", "probit", "cloglog", "cauchit"] {
        assert_eq!(check_link(&*link_named(name).unwrap()), Ok(()), "{name}");
    }
}

#[test]
fn probability_links_keep_both_tails() {
    for link in [&Logit as &dyn Link, &Probit, &Cloglog, &Cauchit] {
        assert!(link.inverse(6.0).complement > 0.0 && link.inverse(-30.0).mean > 0.0);
        for eta in [-1e4, 1e4] {
            let at = link.inverse(eta);
            assert!((at.mean + at.complement - 1.0).abs() < 1e-15 && at.slope >= 0.0, "{link:?}");
        }
    }
}

/// A Poisson family or a log link with a mistake in the named place.
#[derive(Debug)]
struct Broken(&'static str);

impl Broken {
    fn slip(&self, place: &str) -> f64 {
        if self.0 == place { 1.001 } else { 1.0 }
    }
}

impl Family for Broken {
    fn name(&self) -> &str {
        "broken"
    }
    fn support(&self) -> Support {
        Support::Counts
    }
    fn variance(&self, at: Point) -> f64 {
        at.mean * self.slip("variance")
    }
    fn deviance(&self, y: f64, at: Point) -> f64 {
        Poisson.deviance(y, at) * self.slip("deviance")
    }
    fn log_density(&self, y: f64, at: Point) -> f64 {
        Poisson.log_density(y, at) + self.slip("log_density").ln()
    }
    fn starting_mean(&self, y: f64, _trials: f64) -> f64 {
        if self.0 == "starting_mean" { y } else { y + 0.1 }
    }
    fn huber_moments(&self, at: Point, c: f64) -> Moments {
        let family: &dyn Family = if self.0 == "huber_moments" { &Gaussian } else { &Poisson };
        family.huber_moments(at, c)
    }
}

impl Link for Broken {
    fn name(&self) -> &str {
        "broken"
    }
    fn link(&self, mean: f64) -> f64 {
        mean.ln() * self.slip("round trip")
    }
    fn inverse(&self, eta: f64) -> InverseLink {
        InverseLink::new(eta.exp(), eta.exp() * self.slip("slope"))
            .with_complement((1.0 - eta.exp()) * self.slip("complement"))
    }
    fn slope_growth(&self, _eta: f64) -> f64 {
        self.slip("slope_growth")
    }
}

#[test]
fn a_wrong_family_is_told_the_method_and_the_place() {
    assert_eq!(check_family(&Broken("nothing")), Ok(()));
    for method in ["variance", "deviance", "log_density", "starting_mean", "huber_moments"] {
        let failure = check_family(&Broken(method)).unwrap_err();
        assert_eq!(failure.method(), method);
        assert!(failure.to_string().contains("mean 0.004"), "{failure}");
    }
}

#[test]
fn a_wrong_link_is_told_what_is_wrong() {
    assert_eq!(check_link(&Broken("nothing")), Ok(()));
    for mistake in ["round trip", "slope", "complement", "slope_growth"] {
        let failure = check_link(&Broken(mistake)).unwrap_err().to_string();
        assert!(failure.contains(mistake) && failure.contains("mean 0.0001"), "{failure}");
    }
}
