"""The difference of the arms' series regressions: Crump, Hotz, Imbens and Mitnik."""
