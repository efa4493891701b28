# Time glmnet on the problem in a folder. See peers.py.
suppressMessages(library(glmnet))
args <- commandArgs(TRUE)
read <- function(name) {
  path <- file.path(args[1], name)
  readBin(path, "double", file.size(path) / 8)
}
cox <- file.exists(file.path(args[1], "status"))
y <- if (cox) cbind(time = read("y"), status = read("status")) else factor(read("y"))
x <- matrix(read("x"), nrow = NROW(y))
lams <- read("lams")
glmnet.control(fdev = 0, devmax = 1)
times <- c()
for (i in seq_len(as.integer(args[2]))) {
  start <- Sys.time()
  fit <- glmnet(x, y, family = if (cox) "cox" else "multinomial", type.multinomial = "grouped",
                lambda = lams, standardize = FALSE)
  times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
}
parts <- if (cox) list(rbind(0, as.matrix(coef(fit)))) else lapply(coef(fit), as.matrix)
coef <- simplify2array(parts)  # columns x lambdas x classes
writeBin(as.vector(aperm(coef, c(3, 1, 2))), file.path(args[1], "coef"))
cat(format(packageVersion("glmnet")), min(times), "\n")
