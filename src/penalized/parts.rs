//! The columns of a model as orthogonal parts: each beyond the intercept and the columns of its lower terms. A ridge on
//! the parts shrinks a power or a product alike wherever its variable's origin lies.

use ndarray::Array2;

use crate::data::Design;
use crate::linalg::{Cholesky, dot, submatrix};

pub struct OrthogonalParts {
    /// Row j has column j as a sum of the parts. So column k turns the coefficients into that of part k.
    pub multiples: Array2<f64>,
    /// The information that each part has.
    pub squares: Vec<f64>,
}

impl OrthogonalParts {
    /// From the `information` in these `columns`, which are those of the terms.
    pub fn of(
        design: &Design,
        terms: &[usize],
        columns: &[usize],
        information: &Array2<f64>,
    ) -> Self {
        let places = |own: &[usize]| {
            Vec::from_iter(own.iter().filter_map(|j| columns.binary_search(j).ok()))
        };
        let lower_terms = design.lower_terms();
        let mut in_order = terms.to_vec();
        in_order.sort_by_key(|&term| lower_terms[term].len());
        let (mut multiples, mut squares) =
            (Array2::<f64>::eye(columns.len()), vec![0.0; columns.len()]);
        for term in in_order {
            let lower = places(&design.columns_of(&lower_terms[term]));
            let factor = Cholesky::of(&submatrix(information, &lower), lower.len());
            for j in places(&design.columns_within(&[term])[usize::from(design.layout.intercept)..])
            {
                let crossed: Vec<f64> = lower.iter().map(|&k| information[[k, j]]).collect();
                let mut regression = crossed.clone();
                factor.solve(&mut regression);
                for (&k, slope) in lower.iter().zip(&regression) {
                    let inherited = multiples.row(k).to_owned();
                    multiples.row_mut(j).scaled_add(*slope, &inherited);
                }
                squares[j] = (information[[j, j]] - dot(&crossed, &regression)).max(0.0);
            }
        }
        OrthogonalParts { multiples, squares }
    }

    /// A penalty on the parts in some places, as one on the coefficients. It is given with the places that it
    /// reaches, of which those are the first.
    pub fn penalty(&self, own: &[usize], on_parts: &Array2<f64>) -> (Vec<usize>, Array2<f64>) {
        let is_reached = |j: &usize| {
            own.binary_search(j).is_err() && own.iter().any(|&k| self.multiples[[*j, k]] != 0.0)
        };
        let reached =
            Vec::from_iter(own.iter().copied().chain((0..self.squares.len()).filter(is_reached)));
        let multiples = Array2::from_shape_fn((reached.len(), own.len()), |(j, k)| {
            self.multiples[[reached[j], own[k]]]
        });
        let is_identity = multiples == Array2::<f64>::eye(own.len());
        let penalty = if is_identity {
            on_parts.clone()
        } else {
            multiples.dot(on_parts).dot(&multiples.t())
        };
        (reached, penalty)
    }
}
