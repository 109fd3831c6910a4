import { useSession } from "../../src/react/index.js";
import { Icon } from "./ui/icon.js";
import { LineForm } from "./ui/line-form.js";
import { useAttempt } from "./ui/problems.js";

/** Logs in at the gateway's identity provider, or takes a token. */
export function SignIn({ onToken }: { onToken(token: string): void }) {
  const { login } = useSession();
  const attempt = useAttempt();
  return (
    <main className="sign-in">
      <h1 className="brand">
        <Icon name="logo" /> Tiergate Docs
      </h1>
      <p>Write together, with access that follows your policies.</p>
      <button type="button" className="primary" onClick={() => attempt(login)}>
        Log in
      </button>
      <small>
        Or paste a token, such as <code>EDITOR_TOKEN</code> from <code>serve --demo</code>.
      </small>
      <LineForm label="Paste a token" type="password" action="Open" onSubmit={onToken} />
    </main>
  );
}
