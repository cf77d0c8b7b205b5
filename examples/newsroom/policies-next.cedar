@id("anyone-reads-published")
permit (principal, action == Action::"read", resource)
when { resource.published };

@id("desk-reads-drafts")
permit (principal, action == Action::"read", resource)
when { principal in resource.desk };

@id("author-edits")
permit (principal, action == Action::"edit", resource)
when { context.mfa && resource.author == principal };

@id("hold-suspended-agencies")
forbid (principal, action == Action::"read", resource)
when { resource.author.agency.suspended };
