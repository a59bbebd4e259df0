//! The step runner and its workloads.
