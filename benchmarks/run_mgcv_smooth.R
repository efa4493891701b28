# Fit a smooth of age beside any curves with mgcv. See assumptions.py.
# Prints the smooth at ages 21 to 79.
suppressMessages(library(mgcv))
folder <- commandArgs(TRUE)[1]
data <- as.list(read.csv(file.path(folder, "rows.csv")))
for (name in paste0("x", 0:3)) {
  values <- as.matrix(read.table(file.path(folder, name)))
  data[[name]] <- values / ncol(values)
}
data$t <- matrix(seq(0, 1, length.out = ncol(values)), nrow(values), ncol(values), byrow = TRUE)
curves <- paste0("s(t, by = x", 0:3, ", k = 10)", collapse = " + ")
fit <- gam(as.formula(paste("y ~ s(age) +", curves)), data = data, method = "REML")
smooth <- fit$smooth[[1]]
cat(PredictMat(smooth, data.frame(age = 21:79)) %*% coef(fit)[smooth$first.para:smooth$last.para])
