"""What can be asked of any ``Scores``: averages, shapes, signs, predictions and targeting."""
