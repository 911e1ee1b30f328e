//! The operator as a local process with the chart's rights, against a real API server.

mod admission;
mod agent;
mod bad_input;
mod deletion;
mod election;
mod exclusive;
mod load;
mod membership;
mod publishing;
mod repair;
mod strategies;
