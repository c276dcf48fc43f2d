//! The Crevis FnIO adapters.
