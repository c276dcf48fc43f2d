//! The Ziehl TR600 temperature relay.
