//! Tests of the commands that need no cluster. Each runs the built program, as a user does.
//!
//! `harness` runs the program in a temporary folder, and `encodings` saves text in several ways.
//! Every other module tests one command or one kind of input.

mod agent;
mod encodings;
mod figures;
mod files;
mod harness;
mod ketama;
mod load;
mod loads_file;
mod lookup;
mod other_commands;
mod plan;
mod run;
mod setup;
mod simulate;
mod staggered;
