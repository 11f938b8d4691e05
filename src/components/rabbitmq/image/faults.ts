import type { Run } from '../../../engine/run.ts';
import { Failure } from '../../../errors.ts';
import { dockerSays } from '../../../programs/docker/messages.ts';
import { listed } from '../../../text/words.ts';
import type { RabbitmqConfig } from '../schema.ts';
import { SET_LOGIN } from './login.ts';
import { parseImage } from '../../../programs/docker/reference.ts';
import type { Answer } from '../../../programs/docker/registry.ts';

/** Whether Nomad's own configuration may hold a registry's login, which warrenctl cannot use. */
export function nomadMayLogIn({ config: { nomad } }: Run, rabbitmq: RabbitmqConfig): boolean {
  if (rabbitmq.registry_login) return false;
  return nomad?.external !== undefined || JSON.stringify(nomad?.config['plugin'] ?? {}).includes('"auth"');
}

/** An empty list tells nothing. `subject` is the image, or a copy of it. */
export function wrongArchitecture(subject: string, architectures: string[], arch: string): Failure | undefined {
  if (architectures.length === 0 || architectures.includes(arch)) return undefined;
  return new Failure(
    `${subject} is for ${listed(architectures)}, but the host is ${arch}.`,
    `Use an image that is built for linux/${arch}.`,
  );
}

/** Why a host of this architecture cannot run the image, given what the registry said. */
export function faultOf({ image, registry_login }: RabbitmqConfig, answer: Answer, arch: string): Failure | undefined {
  const { registry } = parseImage(image);
  switch (answer.is) {
    case 'there':
      return wrongArchitecture(`The image ${image}`, answer.architectures, arch);
    case 'absent':
      return new Failure(
        `The image ${image} is not in its registry (${answer.reason}).`,
        `Set rabbitmq.image to a name and tag that ${registry} has.`,
      );
    case 'denied':
      return new Failure(
        `${registry} refuses ${registry_login ? 'the login for' : 'to show'} the image ${image} (${answer.reason}).`,
        registry_login
          ? `Check rabbitmq.image, and set ${SET_LOGIN} to a login that may pull it.`
          : `Check rabbitmq.image. For a private image, turn on rabbitmq.registry_login and set ${SET_LOGIN}.`,
      );
    case 'unknown':
      return new Failure(
        `Docker cannot get the image ${image} from ${registry} (${answer.reason}).`,
        dockerSays('untrusted CA', answer.reason)
          ? `Put the registry's CA in /etc/docker/certs.d/${registry}/ca.crt on the host.`
          : "Check the host's DNS, its route to the registry and Docker's proxy. Without a registry, set rabbitmq.image_archive.",
      );
  }
}
