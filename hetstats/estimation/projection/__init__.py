"""Distance-weighted products of effect residuals: Zhou, Guo and Zhu."""
