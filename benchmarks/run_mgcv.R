# Fit mgcv's multinomial model to the curves in a folder. See posterior.py.
suppressMessages(library(mgcv))
folder <- commandArgs(TRUE)[1]
read <- function(name) readBin(file.path(folder, name), "double", file.size(file.path(folder, name)) / 8)
y <- read("y")
times <- read("times")
x <- array(read("x"), c(length(times), length(y), length(read("x")) / length(y) / length(times)))
steps <- (c(diff(times), 0) + c(0, diff(times))) / 2
data <- list(y = y)
for (j in seq_len(dim(x)[3])) {
  data[[paste0("t", j)]] <- matrix(times, length(y), length(times), byrow = TRUE)
  data[[paste0("x", j)]] <- t(x[, , j] * steps)
}
terms <- paste0("s(t", seq_len(dim(x)[3]), ", by = x", seq_len(dim(x)[3]), ", k = 10)", collapse = " + ")
formulas <- lapply(c(paste("y ~", terms), rep(paste("~", terms), max(y) - 1)), as.formula)
start <- Sys.time()
fit <- gam(formulas, data = data, family = multinom(K = max(y)))
seconds <- as.numeric(Sys.time() - start, units = "secs")

# For each class and curve: beta on 101 times, its standard error, and its p-value.
pvalues <- summary(fit)$s.table[, "p-value"]
found <- sapply(seq_along(fit$smooth), function(i) {
  smooth <- fit$smooth[[i]]
  own <- smooth$first.para:smooth$last.para
  basis <- PredictMat(smooth, setNames(data.frame(seq(0, 1, 0.01), 1), c(smooth$term, smooth$by)))
  c(basis %*% coef(fit)[own], sqrt(rowSums((basis %*% fit$Vp[own, own]) * basis)), pvalues[i])
})
writeBin(c(seconds, found), file.path(folder, "found"))
