//! The recipes that contain an agent, and a way to watch one be stopped.

use tiergate_policies::{Bundle, Recipe};
use tiergate_store::Access;

use super::DOC;
use crate::failure::{Context, Failure};

const RECIPES: [&str; 3] = ["agent-no-write-down", "agent-edit-budget", "agent-confirms-after-outside-text"];

/// The default bundle with those recipes. `None` if someone has chosen the policies of this store.
pub fn policies(access: &Access) -> Result<Option<Bundle>, Failure> {
    let mut bundle = Bundle::standard();
    if access.policies().values().any(|version| version.hash != bundle.hash()) {
        return Ok(None);
    }
    for name in RECIPES {
        let recipe = Recipe::named(name).ok_or_else(|| Failure::new(format!("the recipe {name} is not built in")))?;
        bundle = recipe.add_to(&bundle).context(|| format!("cannot add the recipe {name} to the demo"))?;
    }
    Ok(Some(bundle))
}

/// The part of the guide about agents. `program` is quoted for the shell.
pub(super) fn guide(access: &Access, program: &str, site: &str) -> String {
    let is_off = |name: &&str| access.engine().source(name).is_none();
    let missing: Vec<_> = RECIPES.into_iter().filter(is_off).collect();
    let notice = match missing.is_empty() {
        true => String::new(),
        false => format!(
            "# The active policies lack {}.\n# Until you add that with `tiergate policy add`, the agent may get through.\n",
            missing.join(", ")
        ),
    };
    format!(
        r#"# An agent may read internal and write public, but cannot copy one into the other.
# Type `try_agent` to see it read, be stopped, and then write where it read. The console lists its run under Mine.
{notice}try_agent() {{
  agent=$({program} token attenuate "$OPERATOR_TOKEN" --agent helper)
  api "$agent" /documents/{DOC}/tools/tier.read -d '{{"tier":"internal"}}'
  api "$agent" /documents/{DOC}/tools/text.insert -d '{{"tier":"public","text":"The beta is late.\n"}}'
  api "$agent" /documents/{DOC}/tools/text.insert -d '{{"tier":"internal","text":"In short: late.\n"}}'
}}
# To connect an agent of your own, give its MCP client this address: {site}/mcp?names=underscore
# It opens a browser. Sign in there with the value of EDITOR_TOKEN."#
    )
}
