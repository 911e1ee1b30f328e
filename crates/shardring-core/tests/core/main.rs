//! Tests of the public interface, in one program so that they link once.

mod balanced;
mod format;
mod support;
