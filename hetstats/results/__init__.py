"""What a fit returns: records of tests, effects, tables and plots."""
