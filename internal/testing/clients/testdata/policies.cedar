@id("owner")
permit (principal, action == Action::"view", resource) when { resource.owner == principal };

@id("motto")
permit (principal, action == Action::"view", resource) when { resource.title == principal.motto };

@id("home")
permit (principal, action == Action::"view", resource) when { resource in principal.home };

@id("serial")
permit (principal, action == Action::"view", resource) when { resource.serial == context.serial };

@id("marked")
permit (principal, action == Action::"view", resource) when { resource.marked };

@id("secret")
forbid (principal, action == Action::"view", resource) when { resource.title like "*100%?$1*" };

@id("admin")
permit (principal, action == Action::"audit", resource) when { principal.admin };

@id("folders")
permit (principal, action == Action::"open", resource) when { resource in principal.home || resource.name like "*%" };
