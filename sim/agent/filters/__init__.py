"""The stage of the pipeline that decides which input is applied. It runs on the vehicle."""
