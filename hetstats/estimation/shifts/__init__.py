"""Whether the effect is a common shift given the covariates: Hsu, Huang and Xu."""
