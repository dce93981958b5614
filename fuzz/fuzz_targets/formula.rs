#![no_main]

use robglm::estimators::MaximumLikelihood;
use robglm::families::Gaussian;
use robglm::{Design, Fitter, Model, Reader, Spec};

const TABLE: &str = "y,a,b,f,t,d
1,0,2.5,u,TRUE,2021-03-01
0,1,-1,v,FALSE,2021-03-02
3,2,NA,w,TRUE,2021-04-15
2,5,0,u,FALSE,2022-01-31
4,7,1e3,v,TRUE,2020-02-29
9,8,0.5,w,TRUE,2021-03-01
5,11,0,u,FALSE,2023-12-25
7,12,-3,v,FALSE,2019-07-04
";

libfuzzer_sys::fuzz_target!(|formula: &str| {
    let table = Reader::new().read_from(TABLE.as_bytes()).unwrap();
    let fitter = Fitter::new(Gaussian).estimator(MaximumLikelihood);
    match Design::from_formula(&table, formula).and_then(|design| fitter.fit(&design)) {
        // Whatever a term has learned must survive the model file.
        Ok(fit) => {
            let model = Model::from_json(&fit.model().to_json()).unwrap();
            // A level that is only in rows left out of the fit is unseen.
            let options = Spec::new().with("unseen", "empty").unwrap().predict_options();
            model.predict_with(&table, options).unwrap();
        }
        Err(error) => assert!(!error.to_string().is_empty()),
    }
});
