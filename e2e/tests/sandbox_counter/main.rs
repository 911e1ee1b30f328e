//! The counter example under traffic, on the real kubelet, while everything around it fails.

mod chaos;
mod deployment;
mod load;
mod traffic;
