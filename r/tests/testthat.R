library(testthat)
library(robglm)

test_check("robglm")
