"""What estimators share: Kalman steps, robust fits, and error bars for correlated residuals."""
