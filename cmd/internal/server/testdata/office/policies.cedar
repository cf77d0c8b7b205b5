@id("owner")
permit (principal, action in [Action::"view", Action::"edit"], resource) when { resource.owner == principal };

@id("team")
permit (principal, action == Action::"view", resource) when { principal in resource.team };

@id("invited")
permit (principal, action == Action::"view", resource) when { resource.invited.contains(principal.email) || resource.hasTag(principal.email) };

@id("staff-documents")
permit (principal, action == Action::"share", resource) when { resource.owner in Group::"staff" && resource.owner.email like "*@example.com" };

@id("in-staff-folders")
permit (principal, action == Action::"audit", resource in Group::"staff");

@id("suspended")
forbid (principal, action in [Action::"view", Action::"edit"], resource) when { principal.suspended };

@id("junior")
forbid (principal, action == Action::"edit", resource) when { principal has level && principal.level < 2 };
