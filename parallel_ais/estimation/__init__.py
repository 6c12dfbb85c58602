"""This package turns samples and shots into weights, rates, error bars and a verdict."""
