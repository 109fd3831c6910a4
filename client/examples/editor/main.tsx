// A document editor on @tiergate/client, with its entry points for React and Tiptap.

import { StrictMode, useState } from "react";
import { createRoot } from "react-dom/client";
import { Tiergate } from "../../src/index.js";
import { TiergateProvider, useSession } from "../../src/react/index.js";
import { SignIn } from "./sign-in.js";
import { Problems } from "./ui/problems.js";
import { Workspace } from "./workspace.js";

declare const GATEWAY_URL: string;

const session = new Tiergate({ url: GATEWAY_URL, storage: "session", persistence: "indexeddb" });
const withToken = (token: string) => new Tiergate({ url: GATEWAY_URL, token });
/** A share link has its token after the `#`, which a browser sends to no server. */
const linkToken = new URLSearchParams(location.hash.slice(1)).get("link");

function App() {
  const { user, logout } = useSession();
  const [tokenClient, setTokenClient] = useState(() => (linkToken ? withToken(linkToken) : undefined));
  if (tokenClient) {
    return (
      <TiergateProvider client={tokenClient}>
        <Workspace isGuest={linkToken !== null} onLogout={() => location.assign(location.pathname)} />
      </TiergateProvider>
    );
  }
  if (user) return <Workspace key={user.id} onLogout={logout} />;
  return <SignIn onToken={(token) => setTokenClient(withToken(token))} />;
}

createRoot(document.getElementById("root") as HTMLElement).render(
  <StrictMode>
    <TiergateProvider client={session}>
      <Problems>
        <App />
      </Problems>
    </TiergateProvider>
  </StrictMode>,
);
