# Fit four curves, two numbers and a random intercept with mgcv. See design.py.
# Prints the seconds, the p-value of a, and those of the noise terms.
suppressMessages(library(mgcv))
folder <- commandArgs(TRUE)[1]
response <- commandArgs(TRUE)[2]
data <- as.list(read.csv(file.path(folder, "rows.csv")))
data$who <- factor(data$who)
for (name in paste0("x", 0:3)) {
  values <- as.matrix(read.table(file.path(folder, name)))
  data[[name]] <- values / ncol(values)
}
data$t <- matrix(seq(0, 1, length.out = ncol(values)), nrow(values), ncol(values), byrow = TRUE)
if (response == "ordered") data$y <- data$y + 1
if (response != "survival") data$died <- rep(1, length(data$y))
family <- switch(response, number = gaussian(), class = binomial(), ordered = ocat(R = 4), survival = cox.ph())
curves <- paste0("s(t, by = x", 0:3, ", k = 10)", collapse = " + ")
formula <- as.formula(paste("y ~ a + b +", curves, "+ s(who, bs = 're')"))
start <- Sys.time()
fit <- gam(formula, data = data, family = family, weights = died, method = "REML")
seconds <- as.numeric(Sys.time() - start, units = "secs")
tests <- summary(fit, re.test = FALSE)
cat(seconds, tests$p.pv[c("a", "b")], tests$s.table[2:4, "p-value"])
