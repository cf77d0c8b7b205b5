@id("public")
permit (principal, action == Action::"view", resource)
when { resource.isPublic };

@id("owner-views")
permit (principal, action == Action::"view", resource)
when { resource.owner == principal && context.mfa };

@id("owner-deletes")
permit (principal, action == Action::"delete", resource)
when { resource.owner == principal && context.mfa && context.ip.isInRange(ip("10.1.0.0/16")) };

@id("guest-network")
forbid (principal, action, resource)
when { context.ip.isInRange(ip("10.9.0.0/16")) };
