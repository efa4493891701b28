# Time glmnet on the problem in a folder. See peers.py.
suppressMessages(library(glmnet))
args <- commandArgs(TRUE)
read <- function(name) {
  path <- file.path(args[1], name)
  readBin(path, "double", file.size(path) / 8)
}
y <- factor(read("y"))
x <- matrix(read("x"), nrow = length(y))
lams <- read("lams")
glmnet.control(fdev = 0, devmax = 1)
times <- c()
for (i in seq_len(as.integer(args[2]))) {
  start <- Sys.time()
  fit <- glmnet(x, y, family = "multinomial", type.multinomial = "grouped", lambda = lams,
                standardize = FALSE)
  times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
}
coef <- simplify2array(lapply(coef(fit), as.matrix))  # columns x lambdas x classes
writeBin(as.vector(aperm(coef, c(3, 1, 2))), file.path(args[1], "coef"))
cat(format(packageVersion("glmnet")), min(times), "\n")
