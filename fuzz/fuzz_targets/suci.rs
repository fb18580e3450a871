#![no_main]

use aucd_aka::{
    Named,
    suci::{HomeNetworkKey, Scheme, SupiOrSuci},
};

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Ok(SupiOrSuci::Concealed(suci)) = text.parse() {
        for scheme in Scheme::ALL {
            let _ = HomeNetworkKey::new(*scheme, [7; 32].into()).unwrap().reveal(&suci);
        }
    }
});
