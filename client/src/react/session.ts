import { createContext, createElement, type ReactNode, useContext, useMemo } from "react";
import type { Tiergate } from "../index.js";
import type { User } from "../session.js";
import { type Reader, useFields } from "./snapshot.js";

const ClientContext = createContext<Tiergate | undefined>(undefined);

/** Gives the hooks below it their client. */
export function TiergateProvider({ client, children }: { client: Tiergate; children?: ReactNode }): ReactNode {
  return createElement(ClientContext.Provider, { value: client }, children);
}

/** The client of the nearest `TiergateProvider`. */
export function useTiergate(): Tiergate {
  const client = useContext(ClientContext);
  if (!client) throw new Error("this hook needs a <TiergateProvider client={…}> above it");
  return client;
}

/** Who is logged in. `user` is undefined for a client that was given a `token`. */
export interface SessionState {
  user: User | undefined;
  login: Tiergate["login"];
  logout: Tiergate["logout"];
}

const USER: Reader<Tiergate, { user: User | undefined }> = {
  read: (client) => ({ user: client?.user }),
  watch: (client, changed) => [client.on("login", changed), client.on("logout", changed)],
};

/** Follows logins and logouts, also a session that ends by itself. */
export function useSession(): SessionState {
  const client = useTiergate();
  const { user } = useFields(client, USER);
  return useMemo(
    () => ({ user, login: (options) => client.login(options), logout: () => client.logout() }),
    [client, user],
  );
}
