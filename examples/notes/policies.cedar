@id("own-team-or-public")
permit (principal, action == Action::"view", resource)
when { resource.author == principal || principal in resource.team || resource.public };

@id("drafts-are-private")
forbid (principal, action == Action::"view", resource)
when { resource.draft && resource.author != principal };
