# Writes bianco_yohai.json and classical.json. Run it from the root of the repository.
suppressMessages({library(robustbase); library(MASS); library(jsonlite)})
invisible(Sys.setlocale("LC_COLLATE", "C"))
read <- function(name) read.csv(file.path("data", paste0(name, ".csv")), stringsAsFactors = TRUE)
save <- function(x, name) write_json(x, file.path("tests/reference", name), auto_unbox = TRUE, digits = 12, pretty = TRUE)

by_case <- function(name, formula) {
  frame <- model.frame(as.formula(formula), read(name))
  x <- model.matrix(attr(frame, "terms"), frame)
  y <- model.response(frame)
  fit <- suppressMessages(BYlogreg(x[, -1], y, initwml = FALSE))
  # BYlogreg has no tolerance to tighten and stops short, so its own objective is minimised further.
  objective <- function(b) mean(robustbase:::phiBY3(drop(x %*% b), y, 0.5))
  best <- optim(fit$coefficients, objective, method = "BFGS",
                control = list(reltol = 1e-16, maxit = 2000, ndeps = rep(1e-6, ncol(x))))$par
  list(data = paste0(name, ".csv"), formula = formula, family = "binomial", link = "logit", estimator = "by",
       x_weights = "none", names = colnames(x), estimates = unname(best),
       std_errors = unname(robustbase:::sterby3(x, y, 0.5, best, addIntercept = FALSE)),
       bylogreg_estimates = unname(fit$coefficients))
}
save(list(by_case("foodstamp", "participation ~ tenancy + suppl.income + log(income + 1)"),
          by_case("vaso", "Y ~ log(Volume) + log(Rate)")), "bianco_yohai.json")

tight <- glm.control(epsilon = 1e-14, maxit = 200)
ml <- function(formula, family, name) glm(formula, family, read(name), control = tight)
both <- function(fit) c(AIC(fit), BIC(fit))
possum <- ml(Diversity ~ Stags + aspect, poisson, "possum")
stack <- lm(stack.loss ~ ., read("stackloss"))
quine <- glm.nb(Days ~ Eth + Sex + Age + Lrn, read("quine"), control = glm.control(epsilon = 1e-12, maxit = 200))
ratio <- anova(ml(type ~ glu + bmi + ped + npreg, binomial, "pima"), ml(type ~ ., binomial, "pima"), test = "Chisq")
save(lapply(list(
  poisson = both(possum),
  gaussian = both(lm(stack.loss ~ Air.Flow, read("stackloss"))),
  gamma = both(ml(time ~ ag, Gamma("log"), "leuk")),
  binomial = both(ml(cbind(success, total - success) ~ logdose, binomial, "carrots")),
  f = unlist(anova(lm(stack.loss ~ Air.Flow, read("stackloss")), stack)[2, 5:6]),
  likelihood_ratio = unlist(ratio[2, 4:5]),
  negative_binomial = c(quine$theta, coef(quine)),
  quasi_poisson = sqrt(diag(vcov(ml(Days ~ Eth + Sex, quasipoisson, "quine")))),
  row_59 = c(fitted(possum)[59], resid(possum, "pearson")[59], resid(possum)[59], hatvalues(possum)[59]),
  interval = predict(stack, interval = "confidence")[1, ]
), unname), "classical.json")
