//! The settings of `mbspec explore`.

use std::num::NonZeroU64;

use super::common::CommonSettings;
use super::setting::settings;
use super::value::Value;

settings! {
    /// What an exploration is told.
    struct ExploreSettings {
        #[command(flatten)]
        #[serde(flatten)]
        common: CommonSettings,
        /// The same seed gives the same steps [default: a new one, which is printed]
        #[arg(long, value_name = "N")]
        seed: Option<u64>,
        /// How many requests to send [default: 1000, or 100000 to the simulator]
        #[arg(long, value_name = "N", value_parser = NonZeroU64::from_text)]
        steps: Option<NonZeroU64>,
    }
}
