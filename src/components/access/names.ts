/** The mount that tells each person about the cluster, and the key that signs who they are. */
export const SHARED = 'warrenctl-access';
/** The mount that issues the client certificates which Consul asks for. */
export const TLS_MOUNT = `${SHARED}-tls`;
export const CLIENT_DOMAIN = 'access.warrenctl';
/** No application's engine can have this name. */
export const BROKER_ENGINE = 'rabbitmq-_access';

/** Whom `verify` logs in as. No person's name starts so. */
export const PROBE = '-verify';

/** What everything of one person's is called, in each program. Vault's audit log and the tokens show it. */
export const nameOf = (person: string): string => `${SHARED}-${person}`;

/** Each has a login method of their own, since turning one off ends all that came from it. */
export const loginMount = (person: string): string => `auth/${nameOf(person)}`;
export const loginRole = (person: string): string => `${loginMount(person)}/role/${nameOf(person)}`;
export const directoryPath = (person: string): string => `${SHARED}/${nameOf(person)}`;
export const brokerLoginPath = (person: string): string => `${BROKER_ENGINE}/creds/${nameOf(person)}`;
