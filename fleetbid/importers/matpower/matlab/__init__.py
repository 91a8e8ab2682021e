"""As much of MATLAB as case files use: arithmetic on tables. Nothing is executed, and no file is opened."""
