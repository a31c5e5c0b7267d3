"""What a scenario may say (`schema`), and how one is read (`loading`)."""
