"""The stage of the pipeline that makes a plan, or waits."""
