@id("owner")
permit (principal, action == Action::"view", resource)
when { resource.owner == principal || principal in resource.folder.viewers };

@id("reader")
permit (principal, action in Action::"read", resource)
when { resource.readers.contains(principal) && principal.labels.containsAll(resource.labels) };

@id("tagged")
forbid (principal, action == Action::"view", resource)
when { principal.hasTag("banned") || resource.hasTag(context.key) && resource.getTag(context.key).isEmpty() };

@id("closed")
forbid (principal is Robot, action, resource) when { Org::"hq".suspended };

@id("share")
permit (principal in ?principal, action, resource in ?resource);
