"""The kinds of fit, each with its model, fit, posterior and figures."""
