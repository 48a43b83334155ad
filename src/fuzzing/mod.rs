//! What must hold for any input to our parsers. `fuzz/` calls these, and a test replays its seeds.
//!
//! It is compiled only for tests and by `cargo fuzz`, so it is no part of the library's interface.

mod documents;
mod requests;

/// Runs one property on one input, and panics if it does not hold.
pub fn run(target: &str, input: &[u8]) {
    let property = match target {
        "request" => requests::forwarded_request,
        "path" => requests::path,
        "cookies" => requests::cookies,
        "basic" => requests::basic,
        "return_address" => crate::portal::fuzzing::return_address,
        "form" => crate::portal::fuzzing::form,
        "passkey" => crate::portal::fuzzing::passkey,
        "database_url" => documents::database_url,
        "json_mapping" => documents::json_mapping,
        _ => panic!("there is no fuzz target {target}"),
    };
    property(input);
}

#[cfg(test)]
mod tests {
    /// Whatever a fuzzer has found is kept among the seeds.
    #[test]
    fn every_seed_keeps_its_property() {
        let seeds = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("fuzz/seeds");
        let mut replayed = 0;
        for folder in seeds.read_dir().unwrap().map(Result::unwrap) {
            for file in folder.path().read_dir().unwrap().map(Result::unwrap) {
                println!("{}", file.path().display());
                super::run(folder.file_name().to_str().unwrap(), &std::fs::read(file.path()).unwrap());
                replayed += 1;
            }
        }
        assert!(replayed > 0);
    }
}
