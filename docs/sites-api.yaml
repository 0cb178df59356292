openapi: 3.1.0
info:
  title: lisp-tree sites API
  version: "1"
  description: Adds, changes and removes the sites of one Map-Server in a managed tree.
servers:
  - url: https://{address}:{port}/v1
    variables:
      address: { default: 192.0.2.2, description: Any replica of the Map-Server }
      port: { default: "9345" }
security:
  - siteClient: []
paths:
  /sites:
    get:
      operationId: listSites
      summary: List the sites that came by API
      responses:
        "200":
          description: The sites, by name
          content:
            application/json:
              schema:
                type: object
                required: [sites]
                properties:
                  sites: { type: array, items: { $ref: "#/components/schemas/Site" } }
        "403": { $ref: "#/components/responses/Forbidden" }
  /sites/{name}:
    parameters:
      - name: name
        in: path
        required: true
        schema: { type: string, pattern: "^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$" }
    get:
      operationId: getSite
      summary: Show one site
      responses:
        "200":
          description: The site
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Site" }
        "403": { $ref: "#/components/responses/Forbidden" }
        "404": { $ref: "#/components/responses/NotFound" }
    put:
      operationId: putSite
      summary: Add a site, or replace it as a whole
      requestBody:
        required: true
        content:
          application/json:
            schema:
              allOf:
                - $ref: "#/components/schemas/Site"
                - $ref: "#/components/schemas/Secrets"
            example: { prefixes: [10.2.0.0/16], key: a long random secret }
      responses:
        "200": { $ref: "#/components/responses/Changed" }
        "201": { $ref: "#/components/responses/Changed" }
        "400":
          $ref: "#/components/responses/Refused"
          description: The name or the body is malformed
        "403": { $ref: "#/components/responses/Forbidden" }
        "409":
          $ref: "#/components/responses/Refused"
          description: >-
            The plan has a site of this name, another site has one of the prefixes, the Map-Server
            does not hold one, or it has too many sites
        "413":
          $ref: "#/components/responses/Refused"
          description: The body has more than 1 MiB
        "503":
          $ref: "#/components/responses/Refused"
          description: lisp-tree apply is running; try again
        default: { $ref: "#/components/responses/Refused" }
    delete:
      operationId: deleteSite
      summary: Remove a site, with its registrations
      responses:
        "200": { $ref: "#/components/responses/Changed" }
        "403": { $ref: "#/components/responses/Forbidden" }
        "404": { $ref: "#/components/responses/NotFound" }
        "503":
          $ref: "#/components/responses/Refused"
          description: lisp-tree apply is running; try again
        default: { $ref: "#/components/responses/Refused" }
  /certificate:
    post:
      operationId: renewCertificate
      summary: Get a new key and certificate, which hold for a year
      responses:
        "200":
          description: The key, then its chain of certificates
          content:
            application/x-pem-file:
              schema: { type: string }
        "403": { $ref: "#/components/responses/Forbidden" }
components:
  securitySchemes:
    siteClient:
      type: mutualTLS
      description: The certificate of a client in the plan's management.site_clients
  schemas:
    Site:
      type: object
      required: [prefixes]
      properties:
        name: { type: string, description: "In a request it may be left out, as the path has it" }
        prefixes:
          type: array
          minItems: 1
          uniqueItems: true
          items: { type: string, examples: [10.2.0.0/16, "[7]2001:db8::/48"] }
        more_specifics:
          type: boolean
          default: false
          description: The site may also register any prefix inside its own
        max_registrations:
          type: integer
          minimum: 0
          description: How many more-specifics it may have at once
        replay_protection:
          type: boolean
          default: false
          description: Refuse a Map-Register whose nonce is not above the router's last
        signed_locators:
          type: boolean
          default: false
          description: Publish the registered locators in the signed answer
    Secrets:
      type: object
      required: [key]
      properties:
        key: { type: string, writeOnly: true, description: The secret that the site's routers have }
        other_keys:
          type: array
          writeOnly: true
          items: { type: string }
          description: Further secrets that are accepted, while routers change from one to another
    Error:
      type: object
      required: [error]
      properties:
        error: { type: string }
  responses:
    Changed:
      description: The change is stored and in service. 201 means that the site is new
      content:
        application/json:
          schema:
            type: object
            required: [name, replicas_behind]
            properties:
              name: { type: string }
              replicas_behind:
                type: array
                items: { type: string }
                description: The addresses of replicas that will get the change when they are back
    Refused:
      description: Nothing has changed
      content:
        application/json:
          schema: { $ref: "#/components/schemas/Error" }
    Forbidden:
      description: The certificate is not that of a client of this Map-Server
      content:
        application/json:
          schema: { $ref: "#/components/schemas/Error" }
    NotFound:
      description: No site of this name has been added through the API
      content:
        application/json:
          schema: { $ref: "#/components/schemas/Error" }
