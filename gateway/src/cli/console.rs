//! `tiergate console`

use std::{fs, path::PathBuf};

use serde_json::{Value, json};

use super::remote::Remote;
use crate::{
    data_dir::OPERATOR_TOKEN_FILE,
    failure::{Context, Failure},
    output::print,
    settings::DEFAULT_DATA_DIR,
};

#[derive(clap::Args)]
pub struct Options {
    /// The gateway's address
    #[arg(long, env = "TIERGATE_URL", default_value = "http://127.0.0.1:8787")]
    url: String,
    /// A token of the user who is to sign in [default: the operator's, from the data folder]
    #[arg(long, env = "TIERGATE_TOKEN", hide_env_values = true)]
    token: Option<String>,
    /// The gateway's data folder
    #[arg(long, env = "TIERGATE_DATA_DIR", value_name = "DIR", default_value = DEFAULT_DATA_DIR)]
    data_dir: PathBuf,
}

impl Options {
    pub fn run(self) -> Result<(), Failure> {
        let file = self.data_dir.join(OPERATOR_TOKEN_FILE);
        let operators = || {
            fs::read_to_string(&file).context(|| format!("give --token or --data-dir; cannot read {}", file.display()))
        };
        let link: Value = Remote::new(self.url, self.token.map_or_else(operators, Ok)?).require(
            "POST",
            "/auth/console-links",
            &json!({}),
        )?;
        let field = |name| link.get(name).and_then(Value::as_str).unwrap_or_default();
        eprintln!("This link signs in once, until {}:", field("expiresAt"));
        print(format!("{}\n", field("url")));
        Ok(())
    }
}
