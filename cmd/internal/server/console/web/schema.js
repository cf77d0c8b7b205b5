// Answers questions about a schema in Cedar's JSON.

const primitives = new Map([['Bool', 'Bool'], ['Boolean', 'Bool'], ['Long', 'Long'], ['String', 'String']]);
const qualify = (namespace, name) => (namespace ? `${namespace}::${name}` : name);

/** A type is {kind, name}, with `element` for a Set and `attributes`, a Map of {type, required}, for a Record. */
export class Schema {
  #commons = new Map();
  #entities = new Map();
  #actions = new Map();

  constructor(json) {
    for (const [namespace, { commonTypes, entityTypes, actions }] of Object.entries(json)) {
      const declare = (table, declarations, nameOf) => {
        for (const [name, declared] of Object.entries(declarations ?? {})) table.set(qualify(namespace, nameOf(name)), { namespace, declared });
      };
      declare(this.#commons, commonTypes, (name) => name);
      declare(this.#entities, entityTypes, (name) => name);
      declare(this.#actions, actions, (id) => `Action::${id}`);
    }
  }

  context(action) {
    const { namespace, declared } = this.#actions.get(`${action.type}::${action.id}`);
    return this.#resolve(declared.appliesTo?.context, namespace);
  }

  /** The ids of an enumerated type, and none for any other. */
  idsOf(entityType) {
    return this.#entities.get(entityType)?.declared.enum ?? [];
  }

  attribute(type, name) {
    const entity = type?.kind === 'Entity' && this.#entities.get(type.name);
    return (entity ? this.#resolve(entity.declared.shape, entity.namespace) : type)?.attributes?.get(name)?.type;
  }

  tag(type) {
    const entity = this.#entities.get(type?.name);
    return entity?.declared.tags ? this.#resolve(entity.declared.tags, entity.namespace) : undefined;
  }

  #resolve(json, namespace) {
    switch (json?.type ?? 'Record') {
      case 'Record': {
        const field = ([name, declared]) => [name, { type: this.#resolve(declared, namespace), required: declared.required !== false }];
        return { kind: 'Record', name: 'Record', attributes: new Map(Object.entries(json?.attributes ?? {}).map(field)) };
      }
      case 'Set': {
        const element = this.#resolve(json.element, namespace);
        return { kind: 'Set', name: `Set<${element.name}>`, element };
      }
      case 'Entity':
        return entityType([qualify(namespace, json.name), json.name].find((name) => this.#entities.has(name)) ?? json.name);
      case 'Extension':
        return { kind: 'Extension', name: json.name };
      case 'EntityOrCommon':
        return this.#lookUp(json.name, namespace);
      default:
        return primitives.has(json.type) && json.type !== 'Bool' ? builtIn(json.type) : this.#lookUp(json.type, namespace);
    }
  }

  // Cedar's order: the namespace before the top level, a common type before an entity type, and built-in types last.
  #lookUp(written, namespace) {
    for (const name of written.includes('::') ? [written] : [qualify(namespace, written), written]) {
      const common = this.#commons.get(name);
      if (common) return this.#resolve(common.declared, common.namespace);
      if (this.#entities.has(name)) return entityType(name);
    }
    return builtIn(written.replace(/^__cedar::/, ''));
  }
}

export const entityType = (name) => ({ kind: 'Entity', name });

const builtIn = (name) => ({ kind: primitives.get(name) ?? 'Extension', name: primitives.get(name) ?? name });
