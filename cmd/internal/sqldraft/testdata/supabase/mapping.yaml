Organization:
  table: orgs
  id: id
  attrs:
    owner: primary_owner_user_id
    admins: { table: org_members, from: org_id, value: profile_id, where: org_role = 'admin' AND joined_at IS NOT NULL }
    allowedDomains: allowed_domains
    tier: { table: subscriptions, from: org_id, value: tier, where: "status IN ('active', 'trialing')" }
User:
  table: auth.users
  id: id
  where: deleted_at IS NULL
  attrs:
    emailConfirmed: { expr: email_confirmed_at IS NOT NULL }
    anonymous: is_anonymous
    banned: { expr: "coalesce(banned_until > now(), false)" }
    country: { table: profiles, from: id, value: country }
    onboarded: { table: profiles, from: id, value: { expr: onboarded_at IS NOT NULL } }
  parents:
    - { type: Organization, table: org_members, from: profile_id, value: org_id, where: joined_at IS NOT NULL }
    - { type: Role, table: user_roles, from: user_id, value: role }
Channel:
  table: channels
  id: [org_id, id]
  attrs:
    creator: created_by
    private: is_private
    archived: { expr: archived_at IS NOT NULL }
    moderators: moderator_ids
    members: { table: channel_members, from: [org_id, channel_id], value: user_id, where: left_at IS NULL }
    posters: { table: channel_members, from: [org_id, channel_id], value: user_id, where: can_post AND left_at IS NULL }
    bannedUsers: { table: channel_bans, from: [org_id, channel_id], value: user_id, until: expires_at }
  parents:
    - { type: Organization, column: org_id }
Message:
  table: messages
  id: id
  attrs: { author: sender_id, createdAt: inserted_at }
  parents:
    - { type: Channel, column: [org_id, channel_id] }
Bucket:
  table: storage.buckets
  id: id
  attrs: { public: public }
StorageObject:
  table: storage.objects
  id: id
  attrs: { owner: owner }
  parents:
    - { type: Bucket, column: bucket_id }
