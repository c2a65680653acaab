"""What is fitted before any effect: the propensity and each arm's mean; overlap; when to smooth."""
