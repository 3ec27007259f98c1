"""A spacecraft, flown with the same dynamics that the estimators assume."""
