// Compiles only if the client's types agree with `api.d.ts`, which is generated from the gateway's OpenAPI document.
import type * as client from "../../client/src/index.js";
import type { components, paths } from "./api.js";

type Schemas = components["schemas"];
type Json<Message> = Message extends { content: { "application/json": infer Body } } ? Body : never;
type Operation<Path extends string, Method extends string> = paths[`/api/v1${Path}` & keyof paths][Method &
  keyof paths[keyof paths]];
type Body<Path extends string, Method extends string> = Json<Field<Operation<Path, Method>, "requestBody">>;
type Query<Path extends string> = Field<Field<Operation<Path, "get">, "parameters">, "query">;
type Answer<Path extends string, Method extends string> = Json<Field<Field<Operation<Path, Method>, "responses">, 200>>;
type Field<Of, Name> = NonNullable<Of[Name & keyof Of]>;
type AnyKey<Union> = Union extends unknown ? keyof Union : never;
type Tier<Rest extends string> = `/documents/{id}/tiers/{tier}/${Rest}`;

/** The fields that only one of the two has. */
type Differences<A, B> = Exclude<AnyKey<A>, AnyKey<B>> | Exclude<AnyKey<B>, AnyKey<A>>;
/** `true` if both have the same fields, and every `From` is a `To`. Otherwise it names what is wrong. */
type Fits<From, To> = [From] extends [never]
  ? "no such route"
  : [Differences<From, To>] extends [never]
    ? [From] extends [To]
      ? true
      : "a field has another type"
    : Differences<From, To>;
type Holds<Check extends true> = Check;
/** A `Date` is sent as text, and a null is left out of a query. */
type Sent<Fields> = { [Name in keyof Fields]: Exclude<Fields[Name], Date | null> };
/** The gateway leaves out a change's empty fields, which the document calls nullable. It does not describe marks. */
type Change = { [Name in keyof Schemas["ContentChange"]]: NonNullable<Schemas["ContentChange"][Name]> };
type Outcome = Omit<client.HistoryOutcome, "changes"> & { changes: Schemas["ContentChange"][] };
type OnResource = { resource: string };

export type Answers = [
  Holds<Fits<Answer<"/documents/{id}", "get">, client.DocumentInfo>>,
  Holds<Fits<Answer<"/documents/{id}", "patch">, client.DocumentInfo>>,
  Holds<Fits<Answer<"/documents", "get">["accessible"][number], client.DocumentInfo>>,
  Holds<Fits<Schemas["CreatedDocument"], client.CreatedDocument>>,
  Holds<Fits<Schemas["AclEntry"], client.AclEntry>>,
  Holds<Fits<Schemas["Grant"], client.Grant>>,
  Holds<Fits<Omit<Extract<Schemas["Invitation"], { action: string }>, "role">, client.Invitation>>,
  Holds<Fits<Omit<Schemas["Link"], "token">, client.Link>>,
  Holds<Fits<Answer<Tier<"content">, "put">, client.Written>>,
  Holds<Fits<Answer<Tier<"updates">, "post">, client.Written>>,
  Holds<Fits<Answer<Tier<"versions">, "get">["items"][number], client.Version>>,
  Holds<Fits<Answer<Tier<"versions/{at}/name">, "put">, client.Version>>,
  Holds<Fits<Answer<Tier<"compare">, "get">, { changes: Schemas["ContentChange"][] }>>,
  Holds<Fits<Omit<Change, "spans">, Omit<client.ContentChange, "spans">>>,
  Holds<Fits<Answer<Tier<"restore">, "post">, Outcome>>,
  Holds<Fits<Answer<Tier<"revert">, "post">, Outcome>>,
];

/** `Apart` names the fields that hold changes, which the checks above cover. */
type FitsBut<From, To, Apart extends string> = [Differences<From, To>] extends [never]
  ? Fits<Omit<From, Apart>, Omit<To, Apart>>
  : Differences<From, To>;

export type AgentAnswers = [
  Holds<Fits<Schemas["Tool"], client.ToolInfo>>,
  Holds<FitsBut<Schemas["Intent"], client.Intent, "changes">>,
  Holds<FitsBut<Schemas["IntentChange"], client.IntentChange, "diff" | "containers">>,
  Holds<Fits<Schemas["CommentDifference"], client.CommentChange>>,
  Holds<Fits<Schemas["TierRead"], client.IntentReading["tiers"][number]>>,
  Holds<Fits<Schemas["Run"], client.Run>>,
  Holds<Fits<Schemas["RunDetails"], client.RunDetails>>,
  Holds<Fits<Schemas["ShownTier"], client.ShownTier>>,
  Holds<Fits<Schemas["RunCall"], client.RunCall>>,
  Holds<FitsBut<Schemas["RunUndo"], client.RunUndo, "tiers">>,
  Holds<FitsBut<Schemas["TierUndo"], client.TierUndo, "changes">>,
];

export type Requests = [
  Holds<Fits<client.NewDocument, Body<"/documents", "post">>>,
  Holds<Fits<client.DocumentChanges, Body<"/documents/{id}", "patch">>>,
  Holds<Fits<Sent<client.DocumentFilter & client.Paging>, Query<"/documents">>>,
  Holds<Fits<client.NewGrant & OnResource, Body<"/grants", "post">>>,
  Holds<Fits<client.NewInvitation & OnResource, Body<"/invitations", "post">>>,
  Holds<Fits<client.NewLink, Body<"/documents/{id}/links", "post">>>,
  Holds<Fits<Sent<client.VersionFilter & client.Paging>, Query<Tier<"versions">>>>,
  Holds<Fits<Sent<client.RevertTarget> & { dryRun?: boolean }, Body<Tier<"revert">, "post">>>,
];

// @ts-expect-error The check can fail.
export type Missing = Holds<Fits<Schemas["Grant"], Omit<client.Grant, "tier">>>;
// @ts-expect-error
export type Mistyped = Holds<Fits<Schemas["Grant"], client.Grant & { reason: string }>>;
