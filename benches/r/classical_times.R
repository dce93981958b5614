# Prints the seconds that R's classical tools take on `y ~ .`, reading left out.
#   Rscript classical_times.R step|glm.nb DATA FAMILY
options(warn = -1)
args <- commandArgs(TRUE)
data <- data.table::fread(args[2], data.table = FALSE)
family <- args[3]
cat(system.time(switch(args[1],
  step = step(glm(y ~ ., family, data), k = log(nrow(data)), trace = 0),
  glm.nb = MASS::glm.nb(y ~ ., data)
))[["elapsed"]], "\n")
