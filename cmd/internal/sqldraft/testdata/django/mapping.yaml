Department:
  table: schools_department
  id: id
  attrs: { head: head_id }
  parents:
    - { type: Department, column: parent_id }
User:
  table: auth_user
  id: id
  attrs:
    isSuperuser: is_superuser
    staff: is_staff
    active: is_active
    clearance: { table: accounts_profile, from: user_id, value: clearance }
    emailVerified: { table: accounts_profile, from: user_id, value: { expr: email_verified_on IS NOT NULL } }
    permissions:
      table: auth_user_user_permissions
      from: user_id
      join: [{ table: auth_permission, match: { id: auth_user_user_permissions.permission_id } }]
      value: auth_permission.codename
  parents:
    - { type: Group, table: auth_user_groups, from: user_id, value: group_id }
    - { type: Department, table: schools_departmentmembership, from: user_id, value: department_id, where: is_active }
Course:
  table: courses_course
  id: id
  where: NOT is_removed
  attrs:
    creator: created_by_id
    published: { expr: status = 'p' }
    public: is_public
    instructors: { table: courses_course_instructors, from: course_id, value: user_id }
    allowedGroups: { table: courses_course_allowed_groups, from: course_id, value: group_id }
    students: { table: courses_enrollment, from: course_id, value: student_id, where: status = 'active', since: valid_from, until: valid_until }
  parents:
    - { type: Department, column: department_id }
LessonPlan:
  table: courses_lessonplan
  id: id
  attrs: { author: author_id, approved: { expr: approved_at IS NOT NULL }, metadata: metadata }
  parents:
    - { type: Course, column: course_id }
Attachment:
  table: files_attachment
  id: id
  attrs: { uploadedBy: uploaded_by_id }
  parents:
    - { type: Course, column: object_id, where: content_type_id = 7 }
    - { type: LessonPlan, column: object_id, where: content_type_id = 8 }
